"""From ledgers, procedures and traffic to faults, and from those to findings."""
