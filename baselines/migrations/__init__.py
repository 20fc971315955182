"""All that reads what earlier releases stored, and turns it into today's form."""
