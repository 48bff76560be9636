"""What is sent: bursts, their known symbols, the header and the data."""
