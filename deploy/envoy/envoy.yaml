# REST and gRPC, balanced over every address of the name sparsecode-replicas.

admin:
  # It can stop Envoy, and asks for no key.
  address: {socket_address: {address: 127.0.0.1, port_value: 9901}}

# For a container of 2 GiB. The thresholds below are fractions of the 1 GiB named here.
overload_manager:
  # Bodies arrive at gigabytes a second.
  refresh_interval: 0.02s
  resource_monitors:
    - name: &heap envoy.resource_monitors.fixed_heap
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
        max_heap_size_bytes: 1073741824
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 10000
  # Streams that hold 1 MiB or more can be reset.
  buffer_factory_config: {minimum_account_to_track_power_of_two: 20}
  actions:
    - name: envoy.overload_actions.shrink_heap
      triggers: [{name: *heap, threshold: {value: 0.5}}]
    - name: envoy.overload_actions.stop_accepting_requests
      triggers: [{name: *heap, threshold: {value: 0.75}}]
    # The bodies of accepted requests keep arriving, so a full heap must end some of them. This
    # action does so in HTTP/2, and the load shed point below in HTTP/1.
    - name: envoy.overload_actions.reset_high_memory_stream
      triggers: &full [{name: *heap, threshold: {value: 0.99}}]
  loadshed_points:
    - {name: envoy.load_shed_points.http1_server_abort_dispatch, triggers: *full}

static_resources:
  listeners:
    - name: sparsecode
      # Either port takes either protocol. There are two to match a replica's ports.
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
                preserve_external_request_id: true
                request_headers_timeout: 20s
                # A replica may be silent for 300 s, and its own 504 says more than Envoy's.
                stream_idle_timeout: 310s
                # Small windows carry a replica's back-pressure to the client.
                http2_protocol_options:
                  initial_stream_window_size: 1048576
                  initial_connection_window_size: 16777216
                # Out of memory, Envoy itself ends an upload with 500, which no client repeats.
                local_reply_config:
                  mappers:
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 500}}}
                      status_code: 503
                      body: {inline_string: envoy overloaded}
                      headers_to_add: &wait [{header: {key: retry-after, value: "1"}}]
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 503}}}
                      headers_to_add: *wait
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
                        # The routes below name the exceptions. 429 is not retried: it would add load.
                        retry_on: connect-failure,refused-stream,reset,unavailable,retriable-status-codes
                        retriable_status_codes: [503]
                        num_retries: 3
                        retry_host_predicate: &elsewhere
                          - name: envoy.retry_host_predicates.previous_hosts
                            typed_config:
                              "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                        # A dead replica has the fewest requests, so least-request keeps picking it.
                        host_selection_retry_max_attempts: 50
                      # No route has a timeout: replicas enforce deadlines, and streams are long.
                      routes:
                        - match:
                            safe_regex: {regex: '/sparsecode\.v1\.SparseCode/(Delete.*|SetAlias)'}
                          route:
                            cluster: grpc
                            timeout: 0s
                            # A repeated deletion could give 404, or remove something new under
                            # the same name.
                            # A repeated move of an alias could undo a later one.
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
                        # Any PUT but a registration, since /aliases can be spelt with escapes.
                        - match:
                            prefix: /
                            headers:
                              - {name: ":method", string_match: {exact: PUT}}
                              - {name: ":path", string_match: {prefix: /dictionaries/}, invert_match: true}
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
      # HTTP/1 has no ping. TCP keep-alive finds a lost machine, but not a frozen process.
      upstream_connection_options:
        tcp_keepalive: {keepalive_time: 9, keepalive_interval: 3, keepalive_probes: 3}
      # Unhealthy replicas get requests only when none is healthy.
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
          explicit_http_config:
            http2_protocol_options:
              initial_stream_window_size: 1048576
              initial_connection_window_size: 16777216
              # A busy or stopping replica answers pings, but hangs up if they are under 10 s apart.
              connection_keepalive: {interval: 11s, interval_jitter: {value: 0}, timeout: 7s}
