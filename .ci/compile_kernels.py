"""Fill the cache with the kernels that most tests need."""

from nswhittle.service.cohorts.warming import rehearsal

list(rehearsal(["adaptive", "paper"]))
