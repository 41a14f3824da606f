"""The markets: the auction, the central and bilevel models, settlement and the certificate."""
