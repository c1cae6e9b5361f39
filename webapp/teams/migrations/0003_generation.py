from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("teams", "0002_roles")]

    operations = [
        migrations.AddField(
            model_name="user",
            name="generation",
            field=models.PositiveIntegerField(db_default=0, default=0),
        ),
    ]
