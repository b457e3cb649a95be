"""The window problem's constraint families, a file each."""
