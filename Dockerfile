FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY service service
COPY client client
COPY docker/install.sh docker/install.sh
RUN sh docker/install.sh /opt/electrosense

FROM python:3.12-slim
RUN useradd --system --uid 10001 electrosense && install -d -o electrosense /data /cache
COPY --from=build /opt/electrosense /opt/electrosense
COPY docker/healthcheck.py /opt/electrosense/healthcheck.py
ENV PATH=/opt/electrosense/bin:$PATH \
    ELECTROSENSE_HOST=0.0.0.0 \
    ELECTROSENSE_DATA=/data \
    ELECTROSENSE_CACHE=/cache
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=15s \
    CMD ["python", "/opt/electrosense/healthcheck.py"]
ENTRYPOINT ["electrosense"]
CMD ["serve"]
