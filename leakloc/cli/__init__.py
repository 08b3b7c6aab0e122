"""One thin module per command. None imports a numerical library until its command runs."""
