# REST and gRPC, balanced over every address of the name sparsecode-replicas.

admin:
  # It can stop Envoy, and asks for no key.
  address: {socket_address: {address: 127.0.0.1, port_value: 9901}}

overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 10000

static_resources:
  listeners:
    - name: sparsecode
      # Either port takes either protocol. There are two so that it looks like one replica.
      address: {socket_address: {address: 0.0.0.0, port_value: 8000}}
      additional_addresses:
        - address: {socket_address: {address: 0.0.0.0, port_value: 50051}}
      per_connection_buffer_limit_bytes: 1048576
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: sparsecode
                # Clients cannot then set retries and timeouts by x-envoy headers.
                use_remote_address: true
                request_headers_timeout: 20s
                # A replica may be silent for 300 s, and its own 504 says more than Envoy's.
                stream_idle_timeout: 310s
                # Small windows carry a replica's back-pressure to the client.
                http2_protocol_options: &windows
                  initial_stream_window_size: 1048576
                  initial_connection_window_size: 16777216
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: sparsecode
                      domains: ["*"]
                      # A body up to this size is kept for a retry. A larger one streams through.
                      request_body_buffer_limit: 16777216
                      retry_policy:
                        # All but a deletion can be repeated. 429 is not: that would add load.
                        retry_on: connect-failure,refused-stream,reset,unavailable,retriable-status-codes
                        retriable_status_codes: [503]
                        num_retries: 3
                        retry_host_predicate: &elsewhere
                          - name: envoy.retry_host_predicates.previous_hosts
                            typed_config:
                              "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                        # A dead replica has the fewest requests, so it wins most draws.
                        host_selection_retry_max_attempts: 50
                      # No route has a timeout: the replicas keep the deadlines, and streams are long.
                      routes:
                        - match: {path: /sparsecode.v1.SparseCode/DeleteDictionary}
                          route:
                            cluster: grpc
                            timeout: 0s
                            # A repeated deletion could give 404, or remove the id's next owner.
                            retry_policy: &only_if_unsent
                              retry_on: connect-failure,refused-stream,reset-before-request
                              num_retries: 3
                              retry_host_predicate: *elsewhere
                              host_selection_retry_max_attempts: 50
                        - match: {prefix: /, grpc: {}}
                          route: {cluster: grpc, timeout: 0s}
                        - match:
                            prefix: /
                            headers: [{name: ":method", string_match: {exact: DELETE}}]
                          route: {cluster: http, timeout: 0s, retry_policy: *only_if_unsent}
                        - match: {prefix: /}
                          route: {cluster: http, timeout: 0s}

  clusters:
    - name: http
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: http
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: sparsecode-replicas, port_value: 8000}}}
      connect_timeout: 1s
      # Requests differ in cost a millionfold, so taking turns would queue behind a large one.
      lb_policy: LEAST_REQUEST
      # Health is ignored only when no replica has it.
      common_lb_config: &panic {healthy_panic_threshold: {value: 1}}
      # When a replica dies, all its requests retry at once. The default allows three.
      circuit_breakers: &limits
        thresholds:
          - {max_connections: 4096, max_pending_requests: 4096, max_requests: 4096, max_retries: 1024}
      health_checks:
        # Well within the 5 s for which a stopping replica keeps serving.
        - http_health_check: {path: /readyz, host: localhost}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 3s
          unhealthy_threshold: 2
          healthy_threshold: 1
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          # Below the replicas' 120 s, so that Envoy never reuses a connection as it is closed.
          common_http_protocol_options: {idle_timeout: 60s}
          explicit_http_config: {http_protocol_options: {}}

    - name: grpc
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: grpc
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: sparsecode-replicas, port_value: 50051}}}
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      common_lb_config: *panic
      circuit_breakers: *limits
      health_checks:
        - grpc_health_check: {authority: localhost}
          interval: 1s
          no_traffic_interval: 1s
          timeout: 3s
          unhealthy_threshold: 2
          healthy_threshold: 1
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options: {idle_timeout: 60s}
          explicit_http_config: {http2_protocol_options: *windows}
