"""The rule of a race in time order: who leads, who is dropped, and who is best."""
