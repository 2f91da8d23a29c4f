"""What a file holds, as libraries read it: texts, sheets and arrays. Nothing here knows of Bell tests."""
