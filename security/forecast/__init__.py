"""What an honest device will do: its chance to abort, its mean key, and its rate. No key length rests on this."""
