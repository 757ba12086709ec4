"""The route of what a cohort has learned."""

from fastapi import APIRouter

from nswhittle.service.cohorts.explaining.learned import describe_learned
from nswhittle.service.http.context import CohortName, TheStores
from nswhittle.service.schemas.learned import LearnedView

router = APIRouter(tags=["Cohorts"])


@router.get("/cohorts/{cohort}/learned")
def get_learned(cohort: CohortName, stores: TheStores) -> LearnedView:
    """Who responds, fatigue, late effects, habits, changes and silent arms: in numbers, and in sentences."""
    return describe_learned(stores, cohort)
