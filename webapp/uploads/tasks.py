from webapp.jobs.broker import app
from webapp.uploads import jobs
from webapp.uploads.models import Upload


@app.task(name=Upload.TASK)
def import_upload(upload_id: str, attempt: int) -> None:
    jobs.run(upload_id, attempt)
