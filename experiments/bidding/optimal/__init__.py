"""An owner's exact best response: a bilevel problem, with the owner on top and both markets below."""
