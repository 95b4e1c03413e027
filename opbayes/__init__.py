"""opbayes"""
