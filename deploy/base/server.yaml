apiVersion: apps/v1
kind: Deployment
metadata:
  name: cofferdam
  namespace: cofferdam
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxSurge: 0
      maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: cofferdam
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cofferdam
    spec:
      serviceAccountName: cofferdam
      enableServiceLinks: false
      # The pause below and COFFERDAM_DRAIN_TIMEOUT, with time left to hand the running pods over.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: cofferdam
      containers:
        - name: cofferdam
          image: cofferdam
          args: [serve]
          env:
            - name: COFFERDAM_KUBERNETES_INIT_IMAGE
              value: cofferdam
          envFrom:
            - configMapRef:
                name: cofferdam
            - secretRef:
                name: cofferdam
          ports:
            - name: http
              containerPort: 8080
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
            limits:
              cpu: "2"
              memory: 2Gi
          startupProbe:
            httpGet: { path: /health, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Until the Service has stopped sending requests here.
            preStop:
              sleep:
                seconds: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
      volumes:
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: cofferdam
  namespace: cofferdam
spec:
  selector:
    app.kubernetes.io/name: cofferdam
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cofferdam
  namespace: cofferdam
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: cofferdam
