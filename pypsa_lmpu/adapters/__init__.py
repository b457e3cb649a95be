"""The only code that reads the tables of PyPSA, pandapower and MATPOWER, or profile files."""
