# Cofferdam with a Postgres and a Redis of its own. Neither keeps its data past its pod, so this is only for a trial.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - postgres.yaml
  - redis.yaml
configMapGenerator:
  - name: cofferdam
    namespace: cofferdam
    behavior: merge
    literals:
      - COFFERDAM_INTAKE_LIST=workload_queue
      - COFFERDAM_MIN_ISOLATION=gvisor
      - COFFERDAM_DEFAULT_IMAGE=busybox:1.37
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: cofferdam
        namespace: cofferdam
      spec:
        template:
          spec:
            containers:
              - name: cofferdam
                env:
                  - name: DATABASE_URL
                    value: postgres://postgres:$(POSTGRES_PASSWORD)@postgres/postgres
                  - name: REDIS_URL
                    value: redis://:$(REDIS_PASSWORD)@redis
