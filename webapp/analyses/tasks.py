from webapp.analyses import jobs
from webapp.analyses.models import Analysis
from webapp.jobs.broker import app


@app.task(name=Analysis.TASK)
def run_analysis(analysis_id: str, attempt: int, part: int | None = None) -> None:
    jobs.run(analysis_id, attempt, part)
