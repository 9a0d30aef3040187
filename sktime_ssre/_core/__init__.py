"""The rooms behind the public names; docs/architecture.md walks through them."""
