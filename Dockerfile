FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/home/swingwatch/.cache/numba
COPY . /src
RUN pip install --no-cache-dir /src && rm -r /src \
    && useradd --create-home swingwatch && install -d -o swingwatch /data

USER swingwatch
WORKDIR /data
# Compiles the solvers now, so that the services start in seconds.
RUN swingwatch simulate ieee9 --out /tmp/warm.jsonl && swingwatch replay /tmp/warm.jsonl > /dev/null && rm /tmp/warm.jsonl

ENTRYPOINT ["swingwatch"]
CMD ["--help"]
