"""The splitting engine, which measures abort rates far below one in a thousand."""
