"""What the apps share: errors, paging, forms and stored files."""
