"""Reading the SQL expressions that a configuration may hold."""


def columns_in(sql: str) -> list[str]:
    """The column names that a Spark SQL expression refers to."""
    import sqlglot  # Slow to import, and most configurations hold no SQL.

    try:
        tree = sqlglot.parse_one(sql, read="spark")
    except RecursionError:
        raise ValueError("the SQL expression is nested too deeply") from None
    except sqlglot.errors.SqlglotError:
        raise ValueError(f"{sql!r} is not a Spark SQL expression") from None
    return list(dict.fromkeys(column.name for column in tree.find_all(sqlglot.exp.Column)))
