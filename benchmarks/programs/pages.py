"""Uses django-redis as a site's views would, and prints the seconds that it took."""

import random
import sys
import time

from django.conf import settings
from django.core.cache import cache

port, count = map(int, sys.argv[1:])
backend = {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://127.0.0.1:{port}"}
settings.configure(CACHES={"default": backend})
draw = random.Random(0).randrange

started = time.perf_counter()
for _ in range(count):
    visitor = draw(1000)
    cache.get_or_set(f"session:{visitor}", {"user": visitor, "basket": [1, 2, 3]}, 3600)
    cache.touch(f"session:{visitor}", 3600)
    if not cache.add(f"rate:{visitor}", 1, 60):
        cache.incr(f"rate:{visitor}")
    wanted = [f"fragment:{draw(5000)}" for _ in range(5)]
    missing = set(wanted) - cache.get_many(wanted).keys()
    cache.set_many(dict.fromkeys(missing, "<p>text</p>" * 50), 300)
print(time.perf_counter() - started)
