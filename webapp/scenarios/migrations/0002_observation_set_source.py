from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("scenarios", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="observationset",
            name="source",
            field=models.JSONField(
                help_text="The analysis, its kind and the table that it was made from.", null=True
            ),
        ),
    ]
