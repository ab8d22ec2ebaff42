"""Certificates as JSON files. docs/certificates.md describes the format."""
