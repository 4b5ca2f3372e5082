# A Sidekiq application that knows only REDIS_URL, and retries nothing. As a program, it enqueues.
require "sidekiq"

Redis.silence_deprecations = true
# The timeout must outlast a failover, on a busy machine too.
Sidekiq.configure_client { |config| config.redis = {reconnect_attempts: 0, timeout: 30} }
Sidekiq.configure_server { |config| config.redis = {reconnect_attempts: 0, timeout: 30} }

class Mark
  include Sidekiq::Worker
  sidekiq_options retry: false

  def perform(number)
    Sidekiq.redis { |store| store.rpush("ran", number) }
  end
end

if $PROGRAM_NAME == __FILE__
  (1..1000).each do |number|
    sleep 0.01 while number > Sidekiq.redis { |store| store.get("allowed") }.to_i
    Mark.perform_async(number)
  end
end
