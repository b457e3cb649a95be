"""What the converters of MATPOWER and pandapower cases are built from."""
