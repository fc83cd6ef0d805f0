"""What a model, a learning law or measured errors imply. No I/O happens here."""
