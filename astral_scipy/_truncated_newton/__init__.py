"""The truncated Newton method of Facchinei, Lucidi and Palagi, reconstructed."""
