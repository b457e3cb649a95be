"""Reading a folder in the RTS-GMLC format."""

from pypsa_lmpu.adapters.rts_gmlc.reader import from_rts_gmlc

__all__ = ["from_rts_gmlc"]
