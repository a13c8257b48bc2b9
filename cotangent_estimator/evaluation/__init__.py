"""What the offline products share: errors against the truth, and the form of a report."""
