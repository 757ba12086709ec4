"""Fill the cache with the kernels that most tests need."""

from nswhittle.service.cohorts.learners.warming import rehearsal, rehearsal_of_actions

list(rehearsal(["adaptive", "paper"]))
list(rehearsal_of_actions())
