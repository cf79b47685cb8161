"""This package gathers what is said about a member, from everywhere that says it."""
