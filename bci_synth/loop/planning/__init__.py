"""From what the user asked for to a plan, with every setting resolved."""
