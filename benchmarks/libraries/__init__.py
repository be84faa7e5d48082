"""Other libraries' own tests, and their documented uses where they ship none."""
