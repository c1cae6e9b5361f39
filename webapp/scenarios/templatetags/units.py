from django import template

from webapp.tables.sensors import with_units

register = template.Library()
register.filter(with_units)
