"""Tables as people save them: encodings, delimiters and layouts. Nothing here knows of radio."""
