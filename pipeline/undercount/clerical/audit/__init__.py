"""The residence audit: does this record belong to a resident?"""
