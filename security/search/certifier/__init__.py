"""Find the certificates of entropy lines and scores. docs/certifier.md has the argument."""
