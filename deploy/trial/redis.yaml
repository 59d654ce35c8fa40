apiVersion: apps/v1
kind: Deployment
metadata:
  name: redis
  namespace: cofferdam
spec:
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: redis }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 999, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: redis
          image: redis:7
          args: [redis-server, --requirepass, $(REDIS_PASSWORD), --dir, /data]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: cofferdam, key: REDIS_PASSWORD }
          readinessProbe: { tcpSocket: { port: 6379 }, periodSeconds: 2 }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: data, mountPath: /data }]
      volumes: [{ name: data, emptyDir: {} }]
---
apiVersion: v1
kind: Service
metadata:
  name: redis
  namespace: cofferdam
spec:
  selector: { app.kubernetes.io/name: redis }
  ports: [{ port: 6379 }]
