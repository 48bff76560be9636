"""From a receiver's samples to bursts, and from bursts to a round's tensor."""
