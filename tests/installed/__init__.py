"""The package as users get it: installed outside the checkout, beside this environment's libraries."""
