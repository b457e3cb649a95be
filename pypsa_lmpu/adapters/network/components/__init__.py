"""Reading each kind of component."""
