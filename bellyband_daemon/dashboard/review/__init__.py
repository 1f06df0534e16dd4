"""Each patient's last days, kept on disk by the ward view's server.

recorder → rows → keeper → database → summary
"""
