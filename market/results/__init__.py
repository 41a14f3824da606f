"""What comes of a run: settlement, the certificate, the tables and their audit."""
