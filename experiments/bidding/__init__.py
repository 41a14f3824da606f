"""Markets in which owners choose their offers."""
