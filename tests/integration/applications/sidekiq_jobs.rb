# A Sidekiq application; run as a program, it enqueues the jobs.
require "sidekiq"
require_relative "ruby_client"

Redis.silence_deprecations = true
Sidekiq.configure_client { |config| config.redis = OPTIONS.dup }
Sidekiq.configure_server { |config| config.redis = OPTIONS.dup }

def persist
  yield
rescue Redis::BaseConnectionError
  sleep 0.05
  retry
end

class Mark
  include Sidekiq::Worker

  def perform(number)
    persist { Sidekiq.redis { |master| master.sadd("done", number) } }
  end
end

if $PROGRAM_NAME == __FILE__
  (1..1000).each do |number|
    sleep 0.05 while number == 900 && !File.exist?("go-on")
    persist { Mark.perform_async(number) }
    puts "acknowledged #{number}"
    sleep 0.003
  end
end
