"""What some picks are worth over all the rows, and which pick serves each row."""
