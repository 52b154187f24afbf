"""The laws that turn an estimate into a burn."""
