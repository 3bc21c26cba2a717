"""From users' tables to each agent's rows or readings."""
