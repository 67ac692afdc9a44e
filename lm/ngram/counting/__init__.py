"""The first stage: from word ids to the count of every n-gram."""
