"""Fill the cache with the kernels that most tests need."""

from nswhittle.service.cohorts.learners.warming import rehearsal

list(rehearsal(["adaptive", "paper"]))
