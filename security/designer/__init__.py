"""Choose a score and its settings. Nothing here bears on security: only the certificate of the result does."""
