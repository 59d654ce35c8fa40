FROM node:22-bookworm AS build
WORKDIR /source
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /opt/cofferdam
COPY --from=build /source/package.json /source/LICENSE ./
COPY --from=build /source/node_modules node_modules
COPY --from=build /source/dist dist
COPY --from=build /source/native native
# Each task's pod copies its init from this path.
RUN install native/bin/linux-*/init /usr/local/bin/cofferdam-init \
  && ln -s /opt/cofferdam/dist/cofferdam.js /usr/local/bin/cofferdam
USER 1000
EXPOSE 8080
ENTRYPOINT ["cofferdam"]
CMD ["serve"]
